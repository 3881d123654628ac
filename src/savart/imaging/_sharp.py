def fit_sharply(fitter, cleaned, noise, progress):
    return cleaned
