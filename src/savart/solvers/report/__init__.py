"""What can be learnt of a solution once it is found."""
