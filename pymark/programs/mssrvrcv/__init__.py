"""The files and the report of MSSRVRCV."""
