# Installing and packing; a part of the Makefile. Folders may have spaces in their names.

HEADERS := $(filter-out $(if $(filter 0,$(HAVE_MPI)),%/mpi.h),$(call find,$(LAYERS:%=%/include),*.h))
MANUAL := README.md $(call find,docs apps/examples,*.*)
LIBRARIES = libdunlin.a libdunlin.so.$(VERSION)
SPACE := $(subst ,, )
escaped = $(subst $(SPACE),\ ,$(1))

install: all
	install -D $(DUNLIN) '$(DESTDIR)$(bindir)/dunlin'
	install -D -m 644 -t '$(DESTDIR)$(libdir)' $(LIBRARIES:%=$(BUILD)/lib/%)
	$(call name_library,'$(DESTDIR)$(libdir)')
	@for file in $(HEADERS); do \
	  install -D -m 644 $$file '$(DESTDIR)$(includedir)'/$${file#*/include/} || exit; done
	@for file in $(MANUAL); do install -D -m 644 $$file '$(DESTDIR)$(docdir)'/$$file || exit; done
	@install -d '$(DESTDIR)$(libdir)/pkgconfig'
	@$(call describe,-I$(call escaped,$(includedir)),$(call escaped,$(libdir))) \
	  >'$(DESTDIR)$(libdir)/pkgconfig/dunlin.pc'
	@chmod 644 '$(DESTDIR)$(libdir)/pkgconfig/dunlin.pc'
	@printf '%s\n' "Installed. If your shell does not find it:" \
	  '  export PATH="$(bindir):$$PATH" PKG_CONFIG_PATH="$(libdir)/pkgconfig:$$PKG_CONFIG_PATH"'

# Only its own files go, and then those of its own folders that are empty.
uninstall:
	rm -f '$(DESTDIR)$(bindir)/dunlin'
	@for file in $(LIBRARIES) $(SONAME) libdunlin.so pkgconfig/dunlin.pc; do \
	  rm -f '$(DESTDIR)$(libdir)'/$$file || exit; done
	@for file in $(HEADERS); do rm -f '$(DESTDIR)$(includedir)'/$${file#*/include/} || exit; done
	@for file in $(MANUAL); do rm -f '$(DESTDIR)$(docdir)'/$$file || exit; done
	@for folder in '$(DESTDIR)$(includedir)/dunlin' '$(DESTDIR)$(docdir)'; do \
	  [ ! -d "$$folder" ] || find "$$folder" -type d -empty -delete; done

# The tarball has `configure`, so that it needs no autoconf.
DIST = dunlin-$(VERSION)
DIST_FILES = README.md Makefile install.mk configure.ac configure ruff.toml .clang-format \
             .clang-tidy .ci $(LAYERS) apps tests docs

dist: configure
	tar --exclude=__pycache__ --owner=0 --group=0 --sort=name --transform 's,^,$(DIST)/,' \
	  -czf $(BUILD)/$(DIST).tar.gz $(DIST_FILES)
