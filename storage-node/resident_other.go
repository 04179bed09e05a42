//go:build !linux

package node

func shedProgramPages() {}
