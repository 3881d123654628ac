"""All that is particular to a magnetisation along one direction."""
