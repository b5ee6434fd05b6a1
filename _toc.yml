format: jb-book
root: book/index
parts:
  - caption: The papers
    chapters:
      - file: notebooks/chakraborty2017
