"""The model `reaction1`, kept so that its results can be made again."""
