"""Fault campaigns with a verdict: in virtual time, on real sockets, or against somebody else's controller."""
