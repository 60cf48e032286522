"""What several public packages of tools share. It may use the models, by their public names."""
