"""An active set on tall data, which reads only the rows near a kink of the loss."""
