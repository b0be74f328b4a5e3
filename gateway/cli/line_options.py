"""The options with which `scan` and `peek` reach a line that has no config."""

from typing import Annotated

import typer

TargetArgument = Annotated[
    str,
    typer.Argument(
        metavar="PORT_OR_HOST", help="A serial port such as /dev/ttyUSB0, or HOST[:PORT].", show_default=False
    ),
]
UdpOption = Annotated[bool, typer.Option("--udp", help="The host speaks UDP.")]
FramingOption = Annotated[str | None, typer.Option("--framing", metavar="NAME", help="rtu, ascii or tcp.")]
DataBitsOption = Annotated[int | None, typer.Option(metavar="N", help="8, or 7 with ascii framing.")]
StopBitsOption = Annotated[int | None, typer.Option(metavar="N", help="1 by default, or 2.")]
ConnectDelayOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="A pause after connecting, for a converter that needs it.")
]
