"""Order batching for narrow parallel aisles, after Hong (2010), chapters IV and VI."""
