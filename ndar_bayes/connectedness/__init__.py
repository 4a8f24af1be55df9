"""Who moves whom: the connectedness of Diebold and Yilmaz (2012)."""
