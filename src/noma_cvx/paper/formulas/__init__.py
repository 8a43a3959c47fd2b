"""The paper's closed forms. They use none of the rows that they are checked against."""
