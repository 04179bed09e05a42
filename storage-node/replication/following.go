package replication

// Following returns how many replicas are online.
func (r *Replication) Following() int {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return int(r.countReplicas(func(*replica) bool { return true }))
}
