"""Series on a ball with concentric layers. They share no numerics with any other solver."""
