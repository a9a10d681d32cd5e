version: "2"
linters:
  default: standard
  enable:
    - errorlint
    - misspell
    - unconvert
    - unparam
    - usestdlibvars
  exclusions:
    rules:
      # Both are documented never to fail.
      - linters: [errcheck]
        text: "rand\\.Read"
