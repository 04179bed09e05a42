version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    depguard:
      rules:
        internal:
          files: ["**/internal/**"]
          deny:
            - { pkg: shoal/proxy, desc: internal/ imports none of the parts }
            - { pkg: shoal/dashboard, desc: internal/ imports none of the parts }
            - { pkg: shoal/storage-node, desc: internal/ imports none of the parts }
        proxy:
          files: ["**/proxy/**", "!**/test/**"]
          deny:
            - { pkg: shoal/dashboard, desc: the parts meet over RESP and etcd }
            - { pkg: shoal/storage-node, desc: the parts meet over RESP and etcd }
        dashboard:
          files: ["**/dashboard/**", "!**/test/**"]
          deny:
            - { pkg: shoal/proxy, desc: the parts meet over RESP and etcd }
            - { pkg: shoal/storage-node, desc: the parts meet over RESP and etcd }
        importer:
          files: ["**/importer/**"]
          deny:
            - { pkg: shoal/proxy, desc: the parts meet over RESP and etcd }
            - { pkg: shoal/dashboard, desc: the parts meet over RESP and etcd }
            - { pkg: shoal/storage-node, desc: the parts meet over RESP and etcd }
        storage-node:
          files: ["**/storage-node/**"]
          deny:
            - { pkg: shoal/proxy, desc: the parts meet over RESP and etcd }
            - { pkg: shoal/dashboard, desc: the parts meet over RESP and etcd }
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
        - name: indent-error-flow
        - name: superfluous-else
        - name: unreachable-code
        - name: var-naming
  exclusions:
    presets: [std-error-handling]
    rules:
      # Redis's error texts are capitalised and punctuated, and clients match on them.
      - { linters: [staticcheck], text: ST1005 }

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
