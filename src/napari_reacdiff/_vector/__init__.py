"""The vector type, the compiler settings and the padded layout. It knows no filter."""
