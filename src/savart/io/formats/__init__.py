"""One reader for each file format; `io._formats` lists them."""
