"""The PLC side: a scan cycle over the paced models, behind real protocol servers."""
