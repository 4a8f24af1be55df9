"""Telling how a file lays out its panel: its header, its rows of data, its periods and its nodes."""
