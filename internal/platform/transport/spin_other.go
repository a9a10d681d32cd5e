//go:build !linux || !(amd64 || arm64)

package transport

import "net"

func lowLatency(conn net.Conn) net.Conn { return conn }

func limitRetransmission(*net.TCPConn) {}

// Eager returns conn: polling is only done on Linux.
func Eager(conn net.Conn) net.Conn { return conn }
