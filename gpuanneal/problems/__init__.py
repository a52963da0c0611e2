"""What all kinds of problem share: the base class, the protocol of a model, labels, and the checks of input."""
