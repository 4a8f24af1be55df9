"""The long studies behind the manual's figures. `python -m studies` lists them."""
