class Uncertainty:
    pass
