"""The web page, the HTTP API, metrics and HTML reports."""
