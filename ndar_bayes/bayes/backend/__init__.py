"""All that imports PyMC or PyTensor: the model, its priors, and their compiled forms."""
