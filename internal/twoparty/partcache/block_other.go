//go:build !linux

package partcache

const mapAtOnce = 0
