paths:
  /api/v1/settings:
    get:
      operationId: getSettings
      summary: A node's settings, without secrets and addresses
      parameters:
        - { name: node, in: query, required: true, schema: { type: string } }
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/NodeSetting" } } } }
        default: { $ref: "#/components/responses/Error" }
    put:
      operationId: setSetting
      summary: Change a setting on one node or on all
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/NodeSetting" } } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/proxies/{id}/drain:
    post:
      operationId: drainProxy
      summary: Ask a proxy to see its clients off and exit
      parameters:
        - { name: id, in: path, required: true, schema: { type: string } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/proxy-users:
    get:
      operationId: listProxyUsers
      summary: The users that clients log in as
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/ProxyUser" } } } }
        default: { $ref: "#/components/responses/Error" }
    put:
      operationId: setProxyUser
      summary: Add a proxy user, or replace its rules
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ProxyUser" } } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
    delete:
      operationId: removeProxyUser
      summary: Remove a proxy user, and disconnect its clients
      parameters:
        - { name: name, in: query, required: true, schema: { type: string, format: escaped } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/backups:
    get:
      operationId: listBackups
      summary: This dashboard's backups, the newest first
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Backup" } } } }
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: startBackup
      summary: Start a backup
      responses:
        "201":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/Backup" } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/backups/{id}:
    get:
      operationId: downloadBackup
      summary: A tar of one RDB file for each shard
      parameters:
        - { name: id, in: path, required: true, schema: { type: string } }
      responses:
        "200": { description: Success., content: { application/x-tar: {} } }
        default: { $ref: "#/components/responses/Error" }
    delete:
      operationId: deleteBackup
      summary: Delete a backup, or stop one that is running
      parameters:
        - { name: id, in: path, required: true, schema: { type: string } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
components:
  schemas:
    NodeSetting:
      type: object
      required: [name, value]
      properties:
        name: { type: string }
        value: { type: string }
        node: { type: string, description: "In a change, the one member to change; by default all." }
    ProxyUser:
      type: object
      required: [name, enabled, rules, no_password]
      properties:
        name: { type: string }
        enabled: { type: boolean }
        rules: { type: string, description: "ACL rules about keys, channels and commands." }
        no_password: { type: boolean }
        password: { type: string, description: "Never returned. Left out, the user keeps its own." }
    Backup:
      type: object
      required: [id, state, shards, shards_done, keys, bytes, created_by, created_at]
      properties:
        id: { type: string }
        state: { type: string, enum: [running, done, failed] }
        error: { type: string }
        shards: { type: integer }
        shards_done: { type: integer }
        keys: { type: integer, description: "What the masters had just before." }
        bytes: { type: integer }
        created_by: { type: string }
        created_at: { type: string, format: date-time }
