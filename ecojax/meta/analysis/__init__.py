"""Effect sizes pooled across studies, species and their phylogeny."""
