"""Problems and answers in files. `reading.read` is the way in, and each format has a module."""
