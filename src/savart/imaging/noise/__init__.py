"""What the data hold besides the sources' field: noise, outliers and backgrounds."""
