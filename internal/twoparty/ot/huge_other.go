//go:build !linux

package ot

func preferHugePages([]block) {}
