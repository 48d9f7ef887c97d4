# The status page's files, their checks and their picture; and the alert rules.

PAGE_FILES := $(sort $(wildcard coordinatord/page/site/*))
STAMP_page := $(PAGE_FILES)

$(BUILD)/gen/page_files.inc: scripts/embed-files.sh $(PAGE_FILES) $(STAMPS)/page
	@mkdir -p $(@D)
	scripts/embed-files.sh $(PAGE_FILES) >$@

$(BUILD)/obj/coordinatord/page/files.o tidy/coordinatord/page/files.c: $(BUILD)/gen/page_files.inc

.PHONY: lint-page screenshot
lint-page:
	tsc --project coordinatord/page/tsconfig.json
	NODE_PATH=/usr/share/nodejs eslint --format unix --max-warnings 0 coordinatord/page/site

screenshot: all
	@scripts/install-packages.sh test screenshot
	@RINGVOTE_BIN=$(BUILD)/bin PYTHONPATH=tests/cluster /usr/bin/python3 -B \
	    tests/tools/screenshot.py docs/status-page.png
	@pngquant --nofs --force --strip --ext .png docs/status-page.png
