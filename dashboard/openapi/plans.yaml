paths:
  /api/v1/plans:
    get:
      operationId: getPlans
      summary: The last 50 plans
      responses:
        "200":
          description: The newest first.
          content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Plan" } } } }
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: startPlan
      summary: Work out a plan and start it
      description: Plans run one at a time. To run just what a preview showed, send the preview's request.
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Request" } } }
      responses:
        "201": { $ref: "#/components/responses/Plan" }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/plans/preview:
    post:
      operationId: previewPlan
      summary: Work out a plan, and neither store nor run it
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Request" } } }
      responses:
        "200": { $ref: "#/components/responses/Plan" }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/plans/{id}:
    get:
      operationId: getPlan
      summary: One plan and its progress
      parameters: [{ $ref: "#/components/parameters/PlanID" }]
      responses:
        "200": { $ref: "#/components/responses/Plan" }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/plans/{id}/pause:
    post:
      operationId: pausePlan
      summary: Bring a plan to rest
      description: The plan is pausing until no slot is half moved, and then paused.
      parameters: [{ $ref: "#/components/parameters/PlanID" }]
      responses:
        "200": { $ref: "#/components/responses/Plan" }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/plans/{id}/resume:
    post:
      operationId: resumePlan
      summary: Continue a paused plan, or try a failed one again
      description: Only the newest plan can be resumed.
      parameters: [{ $ref: "#/components/parameters/PlanID" }]
      responses:
        "200": { $ref: "#/components/responses/Plan" }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/plans/{id}/cancel:
    post:
      operationId: cancelPlan
      summary: End a plan
      description: The plan is cancelling until no slot is half moved. What it has finished stays done.
      parameters: [{ $ref: "#/components/parameters/PlanID" }]
      responses:
        "200": { $ref: "#/components/responses/Plan" }
        default: { $ref: "#/components/responses/Error" }
  /api/v1/plans/{id}/throttle:
    post:
      operationId: throttlePlan
      summary: Limit the rate of a plan's migrations
      description: It applies at once, also to the batch that is under way.
      parameters: [{ $ref: "#/components/parameters/PlanID" }]
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/Throttle" } } }
      responses:
        "200": { $ref: "#/components/responses/Plan" }
        default: { $ref: "#/components/responses/Error" }
components:
  parameters:
    PlanID: { name: id, in: path, required: true, schema: { type: integer } }
  responses:
    Plan:
      description: The plan as it now is.
      content: { application/json: { schema: { $ref: "#/components/schemas/Plan" } } }
  schemas:
    Request:
      type: object
      description: >-
        A member is named by its address, its ID, or a unique start of its ID. A field that the operation does
        not take is an error.
      required: [operation]
      additionalProperties: false
      properties:
        operation:
          type: string
          enum: [create, add-shard, add-replica, remove-replica, drain-shard, remove-shard, move-slots, rebalance, failover,
            replace-node, forget-node, repair]
        nodes:
          type: array
          items: { type: string }
          description: For create, add-shard (the master first), add-replica and replace-node, the HOST:PORT of empty nodes. Without any, spares are used.
        node: { type: string, description: "For remove-replica, failover, replace-node and forget-node, the member to act on." }
        shard:
          type: string
          description: Any member of the shard to drain, to remove, to move slots to, or (optionally) to put a replica in.
        replicas: { type: integer, minimum: 0, description: "For create, the replicas of each shard." }
        slots: { type: string, examples: ["0-99,250"], description: For move-slots. }
        by: { type: string, enum: [slots, keys, memory, traffic], default: slots, description: "For rebalance, drain-shard, remove-shard and add-shard." }
        weights:
          type: object
          additionalProperties: { type: number, minimum: 0 }
          description: For rebalance, shares other than 1, by a member of each shard.
        rebalance: { type: boolean, description: "For add-shard, give the shard its share at once." }
        force: { type: boolean, description: Accept the risk named by a forcible refusal. }
        bytes_per_second: { type: integer, minimum: 0, description: The throttle; 0 is no limit. }
        moves:
          type: array
          items: { $ref: "#/components/schemas/Move" }
          description: Filled in by a preview. Sent back, they fix what moves; if the owners have changed, the answer is a conflict.
        risks:
          type: string
          description: Filled in by the preview of a forced request. Sent back, it makes the answer a conflict if the risks are no longer those that were shown.
    Move:
      type: object
      required: [from, to, slots]
      properties:
        from: { type: string, description: A master's ID. }
        to: { type: string, description: A master's ID. }
        slots: { type: array, items: { $ref: "#/components/schemas/Range" } }
    Throttle:
      type: object
      required: [bytes_per_second]
      properties:
        bytes_per_second: { type: integer, minimum: 0, description: 0 is no limit. }
    Plan:
      type: object
      required: [id, state, summary, request, warnings, steps, total, moved, balance, bytes_per_second]
      properties:
        id: { type: integer, description: 0 for a preview. }
        state: { type: string, enum: [preview, running, pausing, paused, cancelling, cancelled, failed, done] }
        summary: { type: string }
        request: { $ref: "#/components/schemas/Request" }
        warnings: { type: array, items: { type: string } }
        steps: { type: array, items: { $ref: "#/components/schemas/Step" } }
        total: { $ref: "#/components/schemas/Amount", description: "What the plan moves, by the sizes at planning." }
        moved: { $ref: "#/components/schemas/Amount" }
        balance: { type: array, items: { $ref: "#/components/schemas/Balance" }, description: Empty unless slots move. }
        bytes_per_second: { type: integer, description: The throttle now in force. }
        waiting: { type: string, description: What holds up the current step. }
        error: { type: string, description: Why the plan failed. }
        created_by: { type: string }
        created_at: { type: string, format: date-time }
        finished_at: { type: string, format: date-time }
    Amount:
      type: object
      required: [slots, keys, bytes]
      properties:
        slots: { type: integer }
        keys: { type: integer }
        bytes: { type: integer }
    Balance:
      type: object
      required: [master, before, after]
      properties:
        master: { $ref: "#/components/schemas/NodeRef" }
        before: { $ref: "#/components/schemas/Share" }
        after: { $ref: "#/components/schemas/Share" }
    Share:
      type: object
      required: [slots, keys, bytes, ranges, operations_per_second]
      properties:
        slots: { type: integer }
        keys: { type: integer }
        bytes: { type: integer }
        ranges: { type: array, items: { $ref: "#/components/schemas/Range" } }
        operations_per_second: { type: number, description: Measured only for a balance by traffic. }
    NodeRef:
      type: object
      required: [id, addr]
      properties:
        id: { type: string }
        addr: { type: string, description: Where the node was at planning. }
    Step:
      type: object
      required: [kind, state, description]
      properties:
        kind: { type: string, enum: [assign, join, replicate, sync, move, close, failover, forget] }
        state: { type: string, enum: [pending, running, done] }
        description: { type: string }
        node: { $ref: "#/components/schemas/NodeRef", description: "The node acted on; for a move, the source." }
        nodes:
          type: array
          items: { $ref: "#/components/schemas/NodeRef" }
          description: The nodes acted on; for replicate, move and close, the members of the target shard.
        slots: { type: array, items: { $ref: "#/components/schemas/Range" } }
        epoch: { type: integer }
        force: { type: boolean }
        total: { $ref: "#/components/schemas/Amount" }
        moved: { $ref: "#/components/schemas/Amount" }
        batch: { $ref: "#/components/schemas/Batch" }
        held:
          type: array
          items: { $ref: "#/components/schemas/NodeRef" }
          description: Nodes on which cluster-allow-replica-migration is off until the step ends.
        started_at: { type: string, format: date-time }
    Batch:
      type: object
      description: The slots of a move that are under way.
      required: [slots, source]
      properties:
        slots: { type: array, items: { $ref: "#/components/schemas/Range" } }
        source: { $ref: "#/components/schemas/NodeRef" }
        job: { type: string, description: The streaming migration's name on the source. Absent for the classic way. }
        sent: { $ref: "#/components/schemas/Amount" }
