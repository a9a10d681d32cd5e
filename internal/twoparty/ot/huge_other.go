//go:build !linux

package ot

func newTable(n int) []block { return make([]block, n) }
