"""What a run leaves for people and other programs: tables, pages and PI-XML."""
