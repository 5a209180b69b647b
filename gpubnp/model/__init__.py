"""What a model is made of: hyperpriors, components and model files."""
