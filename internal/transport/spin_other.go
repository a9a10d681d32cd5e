//go:build !linux || !(amd64 || arm64)

package transport

import "net"

func lowLatency(conn net.Conn) socket { return conn }

// Eager returns conn: polling is only done on Linux.
func Eager(conn net.Conn) net.Conn { return conn }
