"""Print a CAN protocol as a DBC file, for SavvyCAN and cantools."""

import argparse

from ..buses.can.bus import CanBus
from ..buses.can.decoder import Decoder
from ..files.captures import Capture
from ..files.dbc import export
from ..protocols.can.low_voltage.voltage_scale import SCALES
from .common import add_dialect_settings, open_input, settings_from
from .frame_playback import play_frames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `battery-bus dbc`."""
    parser.add_argument("protocol", choices=CanBus.protocols, metavar="ID", help="%(choices)s")
    parser.add_argument(
        "--capture", metavar="FILE", help="fit it to this battery's dialect, not the usual one"
    )
    add_dialect_settings(parser)


def run(options: argparse.Namespace) -> None:
    """Print the DBC file for the dialect that a capture shows, or else for the protocol's usual dialect.

    A dialect is one battery's variant of a protocol. It is a set of traits, such as the scale of the voltage.
    """
    decoder = Decoder(settings_from(options))
    protocol = decoder.choice.protocols[options.protocol]
    traits = protocol.usual
    if options.capture:
        with open_input(options.capture) as source:
            play_frames(Capture(source), decoder)
        traits = decoder.choice.traits
    elif options.voltage_scale:
        traits_without_scale = traits.difference(SCALES.values())
        traits = traits_without_scale | {SCALES[options.voltage_scale]}
    # `survey.last` gives the last data of each ID in the capture, which selects among that ID's layouts.
    print(export(protocol, traits, decoder.survey.last), end="")
