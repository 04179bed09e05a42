//go:build !linux

package aof

import "os"

func syncData(file *os.File) error { return file.Sync() }
