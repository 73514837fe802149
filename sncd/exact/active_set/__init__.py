"""What the simplex method and semismooth Newton share: they keep their active set from one λ to the next."""
