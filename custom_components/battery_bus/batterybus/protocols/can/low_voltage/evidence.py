"""Draws the conclusions that every low-voltage protocol needs from the basic frames.

The dialects overlap, so each question has a module of its own: `variants` decides the sign of the current
and the flags, and `voltage_scale` the unit of the voltage. This module combines their answers.

The survey holds the latest frame of each ID, and its `decisions` are conclusions that are remembered. A trait
is a fact about the traffic that selects which layouts decode it. The trait CONTRADICTED says that another
protocol would fit better. A variant is a Deye in one of its two modes, or else "plain".
"""

from collections.abc import Iterator

from ....tables.survey import Survey
from ....tables.traits import CONTRADICTED, Trait
from ...unfilled import EMPTY, looks_empty
from . import signatures, variants, voltage_scale
from .variants import Variant
from .voltage_scale import CENTIVOLTS, DECIVOLTS, MODULE_VOLTAGE


def learn(survey: Survey) -> None:
    """Remember the battery's name, variant and voltage scale, for when later frames do not show them."""
    _learn_name(survey)
    variants.learn(survey)
    voltage_scale.learn(survey)


def _learn_name(survey: Survey) -> None:
    """Store the battery's name. A new name means another battery, so drop the decisions about units."""
    name = signatures.current_name(survey)
    if not name:
        return
    decisions = survey.decisions
    previous_name = decisions.get("name", name)
    decisions["name"] = name
    if name == previous_name:
        return
    decisions["voltage_scale"] = None
    decisions.pop("long_string", None)
    decisions.pop("whole_degrees", None)
    decisions.pop("first_35f", None)
    decisions.pop("remaining_in_35f", None)
    decisions.pop("first_379", None)
    decisions.pop("remaining_in_379", None)


def traits(survey: Survey, documented_scale: Trait | None, *supported: Variant) -> Iterator[Trait]:
    """Yield the traits of the basic frames, for a protocol with this voltage scale and these variants.

    A `documented_scale` of None allows both scales. CONTRADICTED is yielded if the battery has a scale or a
    variant that the protocol does not support.
    """
    scale = voltage_scale.scale_to_read(survey, documented_scale)
    if scale:
        yield scale
    if scale == CENTIVOLTS and voltage_scale.may_be_one_module(survey):
        yield MODULE_VOLTAGE

    steps_per_volt = 10 if scale == DECIVOLTS else 100
    volts = voltage_scale.raw_voltage(survey) / steps_per_volt
    if looks_empty(volts, charge_limit=voltage_scale.raw_charge_limit(survey) / 10):
        yield EMPTY

    variant = variants.detect(survey)
    if variant is None:
        return
    if variant in supported:
        yield from variant.value
    else:
        yield CONTRADICTED


def traits_without_sma_alarms(survey: Survey, documented_scale: Trait) -> Iterator[Trait]:
    """Yield the traits for a plain protocol that reads alarms from 0x359 alone.

    A battery that sends its alarms only in 0x35A contradicts such a protocol, which would miss them all.
    """
    yield from traits(survey, documented_scale, Variant.PLAIN)
    if signatures.has_only_sma_alarms(survey):
        yield CONTRADICTED
