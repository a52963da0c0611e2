"""Reading and writing problems and answers. `reading.read` is the entry point, and each format has a module.

A file is read in layers: `source` unpacks its bytes, `text` decodes them, `cells` splits the lines, and `table` or
`matrix_layout` finds the header and the rows. `recognition` guesses a format that the user has not named.

A reader returns its problem with a convention: a phrase that tells the user how the file was understood, such as the
sign of the energy. A map is a travelling salesman problem, and a road is one of its edges.
"""
