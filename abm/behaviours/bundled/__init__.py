"""The bundled behaviours, one a file. Each works unchanged when it is copied. ``abm.actors.BUNDLED`` names them."""
