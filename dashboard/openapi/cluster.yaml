paths:
  /api/v1/cluster:
    get:
      operationId: getCluster
      summary: Shards, nodes, proxies, health and problems
      description: It answers while etcd is down too.
      parameters:
        - { name: fresh, in: query, schema: { type: boolean, default: false }, description: Ask every node and etcd now. }
      responses:
        "200":
          description: What the dashboard last saw.
          content: { application/json: { schema: { $ref: "#/components/schemas/Cluster" } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/slots:
    get:
      operationId: getSlots
      summary: Keys, bytes and traffic by slot
      description: Traffic is measured since the last call, or over one second if that was not between a second and a minute ago.
      responses:
        "200":
          description: The slots that hold keys or see traffic.
          content: { application/json: { schema: { $ref: "#/components/schemas/Slots" } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/events:
    get:
      operationId: getEvents
      summary: Failovers, migrations, and who did what
      parameters:
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
      responses:
        "200":
          description: The newest first.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Event" } } } }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/spares:
    post:
      operationId: startNodes
      summary: Start empty nodes, under shoal up
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/StartNodes" } } }
      responses:
        "201":
          description: The new nodes, which are now spares.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Node" } } } }
        default: { $ref: "#/components/responses/Error" }
components:
  schemas:
    Cluster:
      type: object
      required: [health, summary, problems, observed_at, slots_served, table_version, shards, unattached, spares, proxies, dashboard]
      properties:
        health:
          type: string
          enum: [ok, degraded, down, empty]
          description: Degraded is a warning with every slot served. Down is some slot not served. Empty is no cluster yet.
        summary: { type: string, description: The health in a sentence. }
        problems: { type: array, items: { $ref: "#/components/schemas/Problem" }, description: The gravest first. }
        observed_at: { type: string, format: date-time }
        slots_served: { type: integer, description: Of 16384. }
        table_version: { type: integer, description: Of the slot table in etcd; 0 if there is none. }
        shards: { type: array, items: { $ref: "#/components/schemas/Shard" }, description: In the order of their first slots. }
        unattached: { type: array, items: { $ref: "#/components/schemas/Node" }, description: Replicas of masters that the cluster does not know. }
        spares: { type: array, items: { $ref: "#/components/schemas/Node" }, description: Empty nodes outside the cluster that this dashboard knows of. }
        proxies: { type: array, items: { $ref: "#/components/schemas/Proxy" } }
        dashboard: { $ref: "#/components/schemas/Dashboard" }
        active_plan: { type: integer, description: The ID of the unfinished plan. }
    Dashboard:
      type: object
      description: The dashboard that answers.
      required: [id, version, etcd_available, can_start_nodes]
      properties:
        id: { type: string }
        version: { type: string }
        leader: { type: string, description: The ID of the dashboard that leads. }
        etcd_available: { type: boolean }
        can_start_nodes: { type: boolean, description: It runs under shoal up. }
    Problem:
      type: object
      required: [severity, code, message, advice]
      properties:
        severity: { type: string, enum: [critical, warning, notice] }
        code: { type: string, description: A stable name for the kind of problem. }
        message: { type: string }
        advice: { type: string }
    Shard:
      type: object
      required: [master, replicas, slots, slot_count, epoch]
      properties:
        master: { $ref: "#/components/schemas/Node" }
        replicas: { type: array, items: { $ref: "#/components/schemas/Node" } }
        slots: { type: array, items: { $ref: "#/components/schemas/Range" } }
        slot_count: { type: integer }
        epoch: { type: integer, description: The master's config epoch. }
    Node:
      type: object
      description: The figures are 0 for a node that does not answer.
      required: [id, addr, state, streams, keys, keys_outside_db0, memory_bytes, max_memory_bytes, clients, operations_per_second,
        replication_offset, synced, has_copy, lag_bytes]
      properties:
        id: { type: string }
        addr: { type: string }
        hostname: { type: string }
        zone: { type: string }
        state:
          type: string
          enum: [up, loading, unreachable, failed]
          description: Unreachable is this dashboard's finding. Failed is the cluster's verdict.
        error: { type: string, description: Why it does not answer. }
        server: { type: string, enum: [shoal, redis] }
        version: { type: string }
        streams: { type: boolean, description: It can take part in a streaming migration. }
        keys: { type: integer }
        keys_outside_db0: { type: integer }
        memory_bytes: { type: integer }
        max_memory_bytes: { type: integer, description: 0 is no limit. }
        clients: { type: integer }
        operations_per_second: { type: integer }
        replication_offset: { type: integer }
        synced: { type: boolean, description: A replica whose link to its master is up. }
        has_copy: { type: boolean, description: A replica that has completed a sync since it started. }
        lag_bytes: { type: integer }
        open_slots: { type: array, items: { $ref: "#/components/schemas/OpenSlot" } }
    OpenSlot:
      type: object
      description: A node's mark of an unfinished classic migration.
      required: [slot, importing, peer]
      properties:
        slot: { type: integer }
        importing: { type: boolean, description: False if the slot is migrating away. }
        peer: { type: string, description: The other node's ID. }
    Slots:
      type: object
      required: [slots, estimated]
      properties:
        slots: { type: array, items: { $ref: "#/components/schemas/SlotLoad" } }
        estimated: { type: boolean, description: "Stock Redis nodes took part: their bytes are estimates, and their traffic is 0." }
    SlotLoad:
      type: object
      required: [slot, keys, bytes, operations_per_second]
      properties:
        slot: { type: integer }
        keys: { type: integer }
        bytes: { type: integer }
        operations_per_second: { type: number }
    Event:
      type: object
      required: [id, time, kind, message]
      properties:
        id: { type: integer }
        time: { type: string, format: date-time }
        kind: { type: string, examples: [failover, migration, node-failed, plan-started] }
        actor: { type: string, description: Who did it. Absent for what the dashboard saw or did by itself. }
        message: { type: string }
        plan: { type: integer }
    StartNodes:
      type: object
      required: [count]
      properties:
        count: { type: integer, minimum: 1, maximum: 16 }
