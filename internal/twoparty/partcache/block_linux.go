package partcache

import "golang.org/x/sys/unix"

// mapAtOnce spares a fault for each page.
const mapAtOnce = unix.MAP_POPULATE
