"""The register dump in a diagnostics download, with the serial number blanked out.

A SunSpec device has a chain of models, which are blocks of registers. The common model names the device.
"""

from collections.abc import Collection, Iterable

from ...tables.registers import COMMON
from .register_image import RegisterImage
from .sunspec_chain import Model


def dump_registers(
    chain: Iterable[Model], read_models: Collection[Model], image: RegisterImage
) -> dict[str, str]:
    """Return the registers of each model in hexadecimal, by the model's address.

    The registers are taken from `image`. A model that is not among the `read_models` has only its header.
    """
    dump = {}
    for model in chain:
        data = image.between(model.address, model.end) if model in read_models else model.header
        if model.id == COMMON.number:
            data = _without_serial_number(data)
        dump[str(model.address)] = data.hex().upper()
    return dump


def _without_serial_number(common_model: bytes) -> bytes:
    """Return the common model with an X for each byte of the serial number, as far as the data reaches."""
    field = next(field for field in COMMON.fields if field.key == "serial_number")
    stop = field.at + field.size
    serial_number = common_model[field.at : stop]
    return common_model[: field.at] + b"X" * len(serial_number) + common_model[stop:]
