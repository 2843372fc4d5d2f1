"""A slow decoder, written from docs/file-format.md and docs/format/ alone."""

from plain_decoder.coders import MODEL
from plain_decoder.container import decode
from plain_decoder.packet import decode_packet

__all__ = ["MODEL", "decode", "decode_packet"]
