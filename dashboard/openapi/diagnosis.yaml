paths:
  /api/v1/history:
    get:
      operationId: getHistory
      summary: Samples of the last two hours, the oldest first
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Sample" } } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/stream:
    get:
      operationId: getStream
      summary: Server-sent events named cluster, plan, sample and event, each with the schema of its name
      responses:
        "200": { description: Success., content: { text/event-stream: {} } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/keys:
    get:
      operationId: listKeys
      summary: A page of keys, which may be short or empty before the end
      parameters:
        - { name: db, in: query, schema: { type: integer, default: 0 } }
        - { name: match, in: query, schema: { type: string, format: escaped } }
        - { name: type, in: query, schema: { type: string } }
        - { name: count, in: query, schema: { type: integer, default: 100, minimum: 1, maximum: 1000 } }
        - { name: cursor, in: query, schema: { type: string } }
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/KeyPage" } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/key:
    get:
      operationId: getKey
      summary: A key's slot and type, and a page of its value
      parameters:
        - { name: name, in: query, required: true, schema: { type: string, format: escaped } }
        - { name: db, in: query, schema: { type: integer, default: 0 } }
        - { name: cursor, in: query, schema: { type: string } }
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/KeyValue" } } }
        default: { $ref: "#/components/responses/Error" }
    delete:
      operationId: deleteKey
      summary: Delete a key
      parameters:
        - { name: name, in: query, required: true, schema: { type: string, format: escaped } }
        - { name: db, in: query, schema: { type: integer, default: 0 } }
      responses:
        "204": { description: Done. }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/notable-keys:
    get:
      operationId: getNotableKeys
      summary: The hot and big keys that the proxies have seen
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/NotableKeys" } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/slow-log:
    get:
      operationId: getSlowLog
      summary: The newest entries of all the nodes' slow logs
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/SlowLog" } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/console:
    post:
      operationId: runCommand
      summary: Run one command on a proxy or a node
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ConsoleCommand" } } }
      responses:
        "200":
          description: Success.
          content: { application/json: { schema: { $ref: "#/components/schemas/ConsoleReply" } } }
        default: { $ref: "#/components/responses/Error" }
components:
  schemas:
    Sample:
      type: object
      required: [time, memory_bytes, keys, clients]
      properties:
        time: { type: string, format: date-time }
        requests: { type: number, description: "Commands that the masters run in a second." }
        latency_p50_us: { type: number }
        latency_p99_us: { type: number }
        hit_rate: { type: number, description: "From 0 to 1." }
        memory_bytes: { type: integer }
        keys: { type: integer }
        clients: { type: integer }
    Key:
      type: object
      required: [name, slot, type, ttl_ms, bytes]
      properties:
        name: { type: string, format: escaped }
        slot: { type: integer }
        type: { type: string, description: "As TYPE names it; none if there is no such key." }
        ttl_ms: { type: integer, description: "Negative if the key does not expire." }
        bytes: { type: integer }
    KeyPage:
      type: object
      required: [keys, cursor]
      properties:
        keys: { type: array, items: { $ref: "#/components/schemas/Key" } }
        cursor: { type: string, description: "Continues the walk; empty at the end." }
    KeyValue:
      type: object
      required: [key, length, columns, rows, cursor]
      properties:
        key: { $ref: "#/components/schemas/Key" }
        length: { type: integer, description: "A string's bytes, or another type's elements." }
        columns: { type: array, items: { type: string } }
        rows: { type: array, items: { type: array, items: { type: string, format: escaped } } }
        cursor: { type: string, description: "Gives the next page; empty on the last." }
    KeyRank:
      type: object
      required: [name, db, slot, value]
      properties:
        name: { type: string, format: escaped }
        db: { type: integer }
        slot: { type: integer }
        value: { type: number }
    NotableKeys:
      type: object
      required: [hot, big]
      properties:
        hot: { type: array, items: { $ref: "#/components/schemas/KeyRank" }, description: "The value is requests a second." }
        big: { type: array, items: { $ref: "#/components/schemas/KeyRank" }, description: "The value is the bytes of a request or reply." }
    SlowCommand:
      type: object
      required: [node, time, microseconds, command, client, client_name]
      properties:
        node: { type: string }
        time: { type: string, format: date-time }
        microseconds: { type: integer }
        command: { type: array, items: { type: string, format: escaped } }
        client: { type: string, format: escaped }
        client_name: { type: string, format: escaped }
    SlowLog:
      type: object
      required: [commands, missing]
      properties:
        commands: { type: array, items: { $ref: "#/components/schemas/SlowCommand" } }
        missing: { type: array, items: { type: string }, description: "Nodes that did not give their log." }
    ConsoleCommand:
      type: object
      required: [line]
      properties:
        line: { type: string, description: "Quoted as for redis-cli." }
        node: { type: string, description: "ID or address of the member to ask; by default a proxy is asked." }
        db: { type: integer }
        user: { type: string, description: "With password, the login for the proxy." }
        password: { type: string }
    ConsoleReply:
      type: object
      required: [text, failed, from]
      properties:
        text: { type: string }
        failed: { type: boolean, description: "Set for an error reply." }
        from: { type: string }
