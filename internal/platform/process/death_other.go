//go:build !linux

package process

import "syscall"

// Only Linux can do this. Elsewhere a child outlives a parent that is killed.
func signalOnParentDeath(*syscall.SysProcAttr, syscall.Signal) {}
