"""Reading tables from files and writing files safely."""
