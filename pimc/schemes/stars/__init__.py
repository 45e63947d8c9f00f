"""Walk on stars: any body, any inclusion, any electrode model."""
