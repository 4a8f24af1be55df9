"""The report's HTML page: its sections, tables and figures."""
