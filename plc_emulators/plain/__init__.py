"""Plays equipment that has only triggers and payloads, so that a site's own plant file can be rehearsed."""

from plc_emulators.plain.server import PlainServer

__all__ = ["PlainServer"]
