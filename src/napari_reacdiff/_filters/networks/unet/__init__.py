"""The U-Net that predicts the noise of a plane. Importing its modules loads Numba."""
