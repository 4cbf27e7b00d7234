"""Problems and results as people see them: text, tables and plots."""
